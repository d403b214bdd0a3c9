"""One reader for every table, whatever holds it: CSV, a workbook, Parquet or JSON records."""
