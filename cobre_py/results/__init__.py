"""Parquet and JSON writers, the policy store and the report."""
