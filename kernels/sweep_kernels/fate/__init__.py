"""The kernel behind `fate`. A label is given on evidence; docs/labels.md says what that evidence is.

Lanes follow orbits with a tangent vector and pause at growing intervals (`checkpoints`). A pause may
lead to a search for an equilibrium or a cycle (`recurrence`), which is refined (`newton`), tested
(`attraction`) and measured (`attractors`). What is left at the end is judged from its `history`.
"""
