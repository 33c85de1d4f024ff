"""Reading what users write, checking it against typed schemas, and building objects from it."""
