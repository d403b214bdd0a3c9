"""Gets at the content of a file: archives, text encodings, XML."""
