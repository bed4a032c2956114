libdaemon_a_SOURCES += \
	%D%/life.c %D%/life.h \
	%D%/proposals.c %D%/proposals.h
