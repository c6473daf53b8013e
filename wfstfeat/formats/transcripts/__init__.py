"""Recognised words and references: text, trn, CTM, STM, subtitles and TextGrids."""
