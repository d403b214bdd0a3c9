"""What travels on the topics: the public JSON messages, and the internal forms that they are parsed into."""
