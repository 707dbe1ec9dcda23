"""The raw traces under each area, in files beside report.html."""
