// grpc-go as a server or a client of the differential tests. ../README.md has the protocol.
package main

import (
	"context"
	"encoding/json"
	"io"
	"log"
	"math"
	"net"
	"os"
	"os/signal"
	"path"
	"syscall"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

const quietTime = 12 * time.Second

func main() {
	if os.Args[1] == "server" {
		serve(os.Args[2])
	} else {
		makeCalls(os.Args[2])
	}
}

func report(fields map[string]any) {
	if err := json.NewEncoder(os.Stdout).Encode(fields); err != nil {
		log.Fatal(err)
	}
}

func serve(address string) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		log.Fatal(err)
	}
	server := grpc.NewServer(grpc.UnknownServiceHandler(respond))
	go server.Serve(listener)

	stop, _ := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	<-stop.Done()
	server.GracefulStop()
}

func respond(_ any, stream grpc.ServerStream) error {
	ctx := stream.Context()
	method, _ := grpc.Method(ctx)
	headers, _ := metadata.FromIncomingContext(ctx)
	id := headers.Get("x-id")[0]
	minutesLeft := 0.0
	if deadline, ok := ctx.Deadline(); ok {
		minutesLeft = math.Ceil(time.Until(deadline).Minutes())
	}
	report(map[string]any{"id": id, "method": method, "headers": headers, "minutes": minutesLeft})

	stream.SetTrailer(metadata.Pairs("x-trailer", "last"))
	switch path.Base(method) {
	case "Fail":
		return status.Error(codes.NotFound, "no such kéy: 100%")
	case "Unavailable":
		return status.Error(codes.Unavailable, "warming up")
	case "Quiet":
		time.Sleep(quietTime)
	}
	for {
		message := new(wrapperspb.BytesValue)
		if stream.RecvMsg(message) != nil || stream.SendMsg(message) != nil {
			break
		}
	}
	switch path.Base(method) {
	case "QuietStream":
		time.Sleep(quietTime)
	case "Hang":
		<-ctx.Done()
		report(map[string]any{"id": id, "cancelled": true})
		return ctx.Err()
	}
	return nil
}

type call struct {
	Method   string
	Headers  map[string]string
	Messages []int
	Seconds  int
}

// Each call starts when its line is read. An empty object cancels those that are open.
func makeCalls(address string) {
	plaintext := grpc.WithTransportCredentials(insecure.NewCredentials())
	channel, err := grpc.NewClient(address, plaintext, grpc.WithAuthority("service.test"))
	if err != nil {
		log.Fatal(err)
	}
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
		go func() { report(send(ctx, channel, next)) }()
	}
}

func send(ctx context.Context, channel *grpc.ClientConn, c call) map[string]any {
	if c.Seconds > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Duration(c.Seconds)*time.Second)
		defer cancel()
	}
	ctx = metadata.NewOutgoingContext(ctx, metadata.New(c.Headers))
	both := &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}
	stream, err := channel.NewStream(ctx, both, c.Method, grpc.WaitForReady(true))
	if err != nil {
		log.Fatal(err)
	}
	go func() {
		for _, length := range c.Messages {
			stream.SendMsg(wrapperspb.Bytes(make([]byte, length)))
		}
		stream.CloseSend()
	}()

	id := c.Headers["x-id"]
	replies := []int{}
	for {
		reply := new(wrapperspb.BytesValue)
		if err = stream.RecvMsg(reply); err != nil {
			break
		}
		replies = append(replies, len(reply.Value))
		report(map[string]any{"replyTo": id})
	}
	if err == io.EOF {
		err = nil
	}
	headers, _ := stream.Header()
	return map[string]any{
		"id": id, "code": status.Code(err), "message": status.Convert(err).Message(),
		"replies": replies, "headers": headers, "trailers": stream.Trailer(),
	}
}
