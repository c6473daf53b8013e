"""Forced alignment of transcripts as people write them, which need not match the speech."""
