"""One file for each topic. Each yields blocks, and has a line in `report.document.SECTIONS`."""
