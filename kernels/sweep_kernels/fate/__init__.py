"""The kernel behind `fate`. A label is given on evidence; docs/labels.md says what that evidence is.

`find` reduces the system and reads its `clocks`. Then `rounds` takes a batch of orbits through the stages:

    follow -> propose -> refine -> test -> measure -> verdict
       ^------------ those with no verdict go round again, for twice as long

Each stage takes bundles of arrays, with the sets last, and returns what it finds.
"""
