EXTRA_PROGRAMS += %D%/load %D%/floor
%C%_load_SOURCES = \
	%D%/load.c %D%/load.h \
	%D%/load_dhchap.c \
	%D%/load_etcd.c \
	%D%/load_nvme.c
%C%_load_LDADD = libhost.a libcommon.a $(BASE_LIBS)
%C%_floor_LDADD = libcommon.a $(BASE_LIBS)
EXTRA_DIST += %D%/run $(srcdir)/%D%/*.py
