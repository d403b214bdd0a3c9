"""What each agent does with the records of one partition. No I/O happens here."""
