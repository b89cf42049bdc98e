# A user's Makevars for an R that names Fortran libraries which the machine lacks, as on most Macs.
FLIBS = -L/opt/absent/lib -labsent_gfortran -labsent_quadmath
