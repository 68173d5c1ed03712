"""DICOM: from headers to an ordered series, and from results to a derived one."""
