"""Measurements that take too long for the tests. Each writes its table into docs/."""
