"""The compiled numerics behind `sweep`. Private: nothing here is a stable interface."""
