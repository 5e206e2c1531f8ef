"""Users' files in and out, and finding the vector fields in them."""
