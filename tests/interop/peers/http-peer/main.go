// Go's net/http as a server or a client of the differential tests. ../README.md has the protocol.
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"
)

const quietTime = 12 * time.Second

func main() {
	role, address := os.Args[1], os.Args[2]
	protocols := new(http.Protocols)
	protocols.SetHTTP1(os.Args[3] == "http1")
	protocols.SetUnencryptedHTTP2(os.Args[3] == "http2")
	if role == "server" {
		serve(address, protocols)
	} else {
		makeCalls(address, protocols)
	}
}

func report(fields map[string]any) {
	if err := json.NewEncoder(os.Stdout).Encode(fields); err != nil {
		log.Fatal(err)
	}
}

func serve(address string, protocols *http.Protocols) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		log.Fatal(err)
	}
	server := http.Server{Handler: http.HandlerFunc(respond), Protocols: protocols}
	log.Fatal(server.Serve(listener))
}

func respond(w http.ResponseWriter, r *http.Request) {
	id := r.Header.Get("X-Id")
	body, _ := io.ReadAll(r.Body)
	report(map[string]any{
		"id": id, "method": r.Method, "target": r.RequestURI, "version": r.Proto,
		"host": r.Host, "headers": r.Header, "length": len(body),
	})

	flush := http.NewResponseController(w).Flush
	switch route := strings.Split(r.URL.Path, "/"); route[1] {
	case "status":
		status, _ := strconv.Atoi(route[2])
		w.WriteHeader(status)
	case "large":
		w.Write(bytes.Repeat([]byte("x"), 3_000_000))
	case "events":
		w.Header().Set("Content-Type", "text/event-stream")
		for number := range 3 {
			fmt.Fprintf(w, "data: %d\n\n", number)
			flush()
			time.Sleep(50 * time.Millisecond)
		}
	case "quiet":
		time.Sleep(quietTime)
	case "hang":
		<-r.Context().Done()
		report(map[string]any{"id": id, "cancelled": true})
	case "broken":
		io.WriteString(w, "part")
		flush()
		time.Sleep(50 * time.Millisecond)
		panic(http.ErrAbortHandler)
	default:
		w.Header()["Set-Cookie"] = []string{"a=1", "b=2"}
		w.Write(body)
	}
}

type call struct {
	Method, Target string
	Headers        map[string]string
	Length         int
	Chunked        bool
}

// Each call starts when its line is read. An empty object cancels those that are open.
func makeCalls(address string, protocols *http.Protocols) {
	client := &http.Client{Transport: &http.Transport{Protocols: protocols}}
	input := json.NewDecoder(os.Stdin)
	var cancels []context.CancelFunc
	for {
		var next call
		if input.Decode(&next) != nil {
			return
		}
		if next.Method == "" {
			for _, cancel := range cancels {
				cancel()
			}
			continue
		}
		ctx, cancel := context.WithCancel(context.Background())
		cancels = append(cancels, cancel)
		go func() { report(send(ctx, client, address, next)) }()
	}
}

func send(ctx context.Context, client *http.Client, address string, c call) map[string]any {
	var body io.Reader = bytes.NewReader(bytes.Repeat([]byte("y"), c.Length))
	if c.Chunked {
		body = io.MultiReader(body)
	}
	request, err := http.NewRequestWithContext(ctx, c.Method, "http://"+address+c.Target, body)
	if err != nil {
		log.Fatal(err)
	}
	request.Host = "service.test"
	for name, value := range c.Headers {
		request.Header.Set(name, value)
	}

	id := c.Headers["x-id"]
	response, err := client.Do(request)
	if err != nil {
		return map[string]any{"id": id, "failed": true}
	}
	defer response.Body.Close()
	received, err := io.ReadAll(response.Body)
	return map[string]any{
		"id": id, "status": response.StatusCode, "headers": response.Header,
		"length": len(received), "start": string(received[:min(len(received), 40)]),
		"whole": err == nil,
	}
}
