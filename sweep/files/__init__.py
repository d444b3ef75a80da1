"""Users' files as text and as TOML, however they were saved. Nothing here knows about models."""
