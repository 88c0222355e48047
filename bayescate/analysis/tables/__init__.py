"""The statistics behind the tables of a comparison."""
