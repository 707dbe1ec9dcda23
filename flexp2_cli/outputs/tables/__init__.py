"""CSV files, the workbook and MSP."""
