"""Method `bounded`: samples kept within a stated error."""
