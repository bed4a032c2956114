libdaemon_a_SOURCES += \
	%D%/effects.c %D%/effects.h \
	%D%/search.c %D%/search.h
