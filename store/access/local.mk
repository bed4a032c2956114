libdaemon_a_SOURCES += \
	%D%/credentials.c %D%/credentials.h \
	%D%/names.c %D%/names.h \
	%D%/repeats.c %D%/repeats.h \
	%D%/reviews.c %D%/reviews.h \
	%D%/rotation.c %D%/rotation.h \
	%D%/sign_ins.c %D%/sign_ins.h \
	%D%/tokens.c %D%/tokens.h
