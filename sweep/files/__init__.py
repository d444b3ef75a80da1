"""Users' files: read however they were saved, and written whole. Nothing here knows about models."""
