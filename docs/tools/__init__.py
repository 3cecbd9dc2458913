"""The manual's tables and pictures, from the results that the repository keeps."""
