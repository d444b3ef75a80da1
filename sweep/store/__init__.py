"""The Zarr store: its files, its layout, the record of finished chunks, and reading it back."""
