package suite

// These are the bytes on the wire: the three ciphers, and the headers.

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/pbkdf2"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A key seals one user's requests, and opens them and their responses.
// Under GCM, a response opens only along with its sealed request.
type key struct {
	seal func(message string) string
	open func(sealed, request string) (message string, ok bool)
}

var ciphers = map[string]func(user, password string) key{"CLEAR": clearKey, "AES": aesKey, "GCM": gcmKey}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func clearKey(_, password string) key {
	prefix := fmt.Sprintf("NO_ENCRYPT[%-15s][", password)
	seal := func(message string) string { return prefix + message + "]" }
	return key{seal, func(sealed, _ string) (string, bool) {
		message := strings.TrimSuffix(strings.TrimPrefix(sealed, prefix), "]")
		return message, seal(message) == sealed
	}}
}

func aesKey(_, password string) key {
	block := must(aes.NewCipher([]byte(password + strings.Repeat("\x00", 16-len(password)))))
	eachPiece := func(text string, crypt func(to, from []byte)) []byte {
		buffer := append([]byte(text), make([]byte, (16-len(text)%16)%16)...)
		for piece := range slices.Chunk(buffer, 16) {
			crypt(piece, piece)
		}
		return buffer
	}
	seal := func(message string) string {
		length := binary.LittleEndian.AppendUint32(nil, uint32(len(message)))
		return string(eachPiece(string(length)+"ENCRYPTION CHECK"+message, block.Encrypt))
	}
	return key{seal, func(sealed, _ string) (string, bool) {
		plain := eachPiece(sealed, block.Decrypt)
		if len(plain) < 20 || int(binary.LittleEndian.Uint32(plain)) > len(plain)-20 {
			return "", false
		}
		message := string(plain[20:][:binary.LittleEndian.Uint32(plain)])
		return message, seal(message) == sealed
	}}
}

func gcmKey(user, password string) key {
	secret := must(pbkdf2.Key(sha256.New, password, []byte(user), 600_000, 32))
	gcm := must(cipher.NewGCMWithRandomNonce(must(aes.NewCipher(secret))))
	seal := func(message string) string { return string(gcm.Seal(nil, nil, []byte(message), nil)) }
	return key{seal, func(sealed, request string) (string, bool) {
		message, err := gcm.Open(nil, nil, []byte(sealed), []byte(request))
		return string(message), err == nil
	}}
}

// A sent is all that a client has done on one connection.
type sent struct {
	bytes  string
	whole  string // the request of which the bytes are only the start, if they are
	manner string // how they were sent, if not at one go on a connection that stays open
}

func withHeader(user, sealed string) sent {
	return sent{bytes: fmt.Sprintf("%s %d\x00%s", user, len(sealed), sealed)}
}

func frame(user, message string) sent { return withHeader(user, target.keys[user].seal(message)) }

func (s sent) cut(n int) sent { return sent{bytes: s.bytes[:n], whole: s.bytes} }

const closesItsSide = ", after which the client closed its sending side"

// thenClose has the client say that no more will come, so that a server need not wait for more.
func (s sent) thenClose() sent {
	s.manner = closesItsSide
	return s
}

// unframe is the reverse of frame. It returns no message unless the bytes are a whole request.
func (s sent) unframe() (user, message string, ok bool) {
	header, sealed, _ := strings.Cut(s.bytes, "\x00")
	user, _, _ = strings.Cut(header, " ")
	if k, isKnown := target.keys[user]; isKnown && s.bytes == withHeader(user, sealed).bytes {
		if message, ok = k.open(sealed, ""); ok {
			return user, message, true
		}
	}
	return user, "", false
}

// open decrypts the bytes that came back. It returns "" unless they are a response.
func (s sent) open(got string) string {
	header, request, _ := strings.Cut(s.bytes, "\x00")
	user, _, _ := strings.Cut(header, " ")
	size, sealed, _ := strings.Cut(got, "\x00")
	if k, isKnown := target.keys[user]; isKnown && size == strconv.Itoa(len(sealed)) {
		if response, ok := k.open(sealed, request); ok {
			return response
		}
	}
	return ""
}
