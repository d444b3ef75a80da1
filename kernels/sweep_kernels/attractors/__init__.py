"""Every attractor of each set, from many starts: `find` takes the census, and `carrying` serves `carry`."""
