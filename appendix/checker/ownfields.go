//go:build checker || launcher

package main

// ownFields are the shared fields of fs.go as it is handed out. Each never changes,
// or cannot affect the files, or is hashed above. Those marked true lead to more state.
var ownFields = map[string]bool{
	"server.fs": true, "server.accounts": true, "server.cipher": false, "server.nextSession": false, "server.patience": false, "server.monitor": false,
	"account.name": false, "account.key": false, "account.mu": false, "account.sessions": false,
	"fileSystem.disk": true, "fileSystem.flatRoot": true, "fileSystem.free": true, "fileSystem.edition": false, "fileSystem.locks": false,
	"disk.device": false, "disk.nosync": false, "disk.crashAfter": false, "disk.written": false,
	"freeList.mu": false, "freeList.used": false,
}
