"""From the bytes of text, workbooks and Parquet to tables of cells."""
