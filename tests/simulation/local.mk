EXTRA_PROGRAMS += %D%/simulate
%C%_simulate_SOURCES = \
	%D%/cable.c %D%/cable.h \
	%D%/disk.c %D%/disk.h \
	%D%/episode.c %D%/episode.h \
	%D%/faults.c %D%/faults.h \
	%D%/history.c %D%/history.h \
	%D%/main.c \
	%D%/node.c %D%/node.h \
	%D%/operator.c %D%/operator.h \
	%D%/service.c %D%/service.h \
	%D%/world.c %D%/world.h
%C%_simulate_LDADD = $(daemon_libraries)
# The log's own code runs on real files, and disk.c stands between it and the kernel.
%C%_simulate_LDFLAGS = $(AM_LDFLAGS) \
	-Wl,--wrap=open,--wrap=pwrite,--wrap=ftruncate,--wrap=fsync,--wrap=fdatasync \
	-Wl,--wrap=rename,--wrap=unlink
EXTRA_DIST += %D%/run
