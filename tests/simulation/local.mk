EXTRA_PROGRAMS += %D%/simulate
%C%_simulate_SOURCES = \
	%D%/disk.c %D%/disk.h \
	%D%/faults.c %D%/faults.h \
	%D%/history.c %D%/history.h \
	%D%/main.c \
	%D%/node.c %D%/node.h \
	%D%/world.c %D%/world.h
%C%_simulate_LDADD = $(daemon_libraries)
# The log's own code runs on real files, and disk.c stands between it and the kernel.
%C%_simulate_LDFLAGS = $(AM_LDFLAGS) \
	-Wl,--wrap=open,--wrap=pwrite,--wrap=ftruncate,--wrap=fsync,--wrap=fdatasync \
	-Wl,--wrap=rename,--wrap=unlink
EXTRA_DIST += %D%/run
