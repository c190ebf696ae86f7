package programs

// The few lines of the protocol that the benchmarks, and a pretended server, need.

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/pbkdf2"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"sync"
)

// A key seals and opens user1's messages. Its open returns nil for a message that is not sound.
type key struct {
	seal func(message []byte) []byte
	open func(sealed, request []byte) []byte
}

func frame(sealed []byte) []byte { return fmt.Appendf(nil, "user1 %d\x00%s", len(sealed), sealed) }

var aesKey = sync.OnceValue(func() key {
	ecb, _ := aes.NewCipher([]byte("password1" + zeros[:7])) // only a wrong length is an error
	return key{
		seal: func(message []byte) []byte {
			buf := binary.LittleEndian.AppendUint32(nil, uint32(len(message)))
			buf = append(append(buf, "ENCRYPTION CHECK"...), message...)
			buf = append(buf, zeros[:-len(buf)&15]...)
			for i := 0; i < len(buf); i += 16 {
				ecb.Encrypt(buf[i:], buf[i:])
			}
			return buf
		},
		open: func(buf, _ []byte) []byte {
			for i := 0; i+16 <= len(buf); i += 16 {
				ecb.Decrypt(buf[i:], buf[i:])
			}
			if len(buf) < 20 || string(buf[4:20]) != "ENCRYPTION CHECK" {
				return nil
			}
			return buf[20:][:binary.LittleEndian.Uint32(buf)]
		},
	}
})

var gcmKey = sync.OnceValue(func() key {
	secret, _ := pbkdf2.Key(sha256.New, "password1", []byte("user1"), 600_000, 32)
	block, _ := aes.NewCipher(secret)
	gcm, _ := cipher.NewGCMWithRandomNonce(block)
	return key{
		seal: func(message []byte) []byte { return gcm.Seal(nil, nil, message, nil) },
		open: func(sealed, request []byte) []byte {
			message, _ := gcm.Open(nil, nil, sealed, request)
			return message
		},
	}
})
