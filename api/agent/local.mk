cdcctl_SOURCES += %D%/register.c
