libhost_a_SOURCES += \
	%D%/chap.c %D%/chap.h \
	%D%/dh.c %D%/dh.h \
	%D%/psk.c %D%/psk.h
