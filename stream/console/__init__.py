"""What the analyst sees: the web page, its JSON API, and the same views as one file."""
