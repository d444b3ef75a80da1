"""The parts of audit_labels.py."""
