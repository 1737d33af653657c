"""Designing the shortest compliant filter: a convex programme proposes, and the suite decides."""
