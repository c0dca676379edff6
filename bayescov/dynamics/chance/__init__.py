"""Epidemics in whole people, whose events happen by chance. docs/chance.md has the method."""
