"""Files: one module to a format, all read and written by windows where the format allows."""
