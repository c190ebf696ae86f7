module fs

go 1.24
