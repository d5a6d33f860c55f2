"""Problems on the cone with a planted answer, posed in units far from one."""
