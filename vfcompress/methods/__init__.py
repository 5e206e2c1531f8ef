"""The ways to turn a tile of samples into bytes and back."""
