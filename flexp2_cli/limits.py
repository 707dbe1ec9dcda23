"""Upper bounds, far above real use. Each is checked before the memory is allocated."""

MAX_WORKBOOK_BYTES = 30 * 10**6  # all parts of an .xlsx, unpacked
MAX_TABLE_CELLS = 2_000_000  # in a workbook, or in one table
MAX_FILE_BYTES = 16 * 10**9
MAX_SCANS = 2_000_000  # in one run
MAX_SCAN_POINTS = 2_000_000  # in one scan
MAX_POINTS = 100_000_000  # of one run held in memory at once
MAX_MZ = 20_000
MAX_SECONDS = 10**6  # retention time
MAX_INTENSITY = 1e30  # netCDF fills what was never written with 9.97e36
MAX_CHANNELS = 20_000
MAX_RANK = 50
MAX_INTERVAL_BYTES = 10**9  # the counts of one interval in all samples, 8 bytes each
MAX_TABLE_BYTES = 10**7  # a list of intervals, alkanes or noise levels
MAX_PACKING_RATIO = 100  # of what is compressed in a run, once it has unpacked to more than the next
FREELY_UNPACKED_BYTES = 10**8
MAX_CHUNK_BYTES = 4 * MAX_POINTS  # netCDF-4 unpacks a whole chunk to read one value
MAX_SPECTRUM_BYTES = 10**8  # of XML from one spectrum to the next
MAX_SPECTRUM_TAGS = 100_000
MAX_AGILENT_BYTES = 2 * 10**8  # a data.ms, which takes about twelve times its size to read
MAX_LIBRARY_BYTES = 2 * 10**9
