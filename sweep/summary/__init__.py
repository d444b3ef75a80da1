"""What a sweep holds, as plain data (`facts`) and as text."""
