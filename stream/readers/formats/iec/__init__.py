"""The two formats that describe a series with an IEC 61968-9 ReadingType."""
