"""What the words of headers and labels mean."""
