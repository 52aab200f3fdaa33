"""One closed loop, in three supervised processes or in this one."""
