"""From the values of a file, in any order, to blocks of consecutive intervals in UTC and kWh."""
