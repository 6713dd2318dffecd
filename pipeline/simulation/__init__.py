"""Drawing problems, solving them and scoring them: arrays in, arrays out."""
