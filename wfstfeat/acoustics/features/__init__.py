"""From audio to feature matrices."""
