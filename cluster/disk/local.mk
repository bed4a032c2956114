libdaemon_a_SOURCES += \
	%D%/datadir.c %D%/datadir.h
