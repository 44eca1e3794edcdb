package wire

import (
	"encoding/binary"
	"errors"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/xdg-go/scram"
)

const (
	mechanismSCRAM     = "SCRAM-SHA-256"
	mechanismSCRAMPlus = "SCRAM-SHA-256-PLUS"
)

// runSCRAMForClient asks the client for its password, inside the client's TLS, and proves it to the server. It
// returns once the server has proved that it knows the password too.
func (l *login) runSCRAMForClient() error {
	answer, err := l.askClient(binary.BigEndian.AppendUint32(nil, pgproto3.AuthTypeCleartextPassword))
	if err != nil {
		return err
	}
	var password pgproto3.PasswordMessage
	err = password.Decode(answer)
	clear(answer)
	if err != nil {
		return protocolViolation("invalid password packet")
	}
	mechanism, conversation, err := l.newConversation(password.Password)
	if err != nil {
		return upstreamFailure(err)
	}

	clientFirst, err := conversation.Step("")
	if err != nil {
		return upstreamFailure(err)
	}
	initial := &pgproto3.SASLInitialResponse{AuthMechanism: mechanism, Data: []byte(clientFirst)}
	clientFinal, err := l.stepSCRAM(conversation, initial, pgproto3.AuthTypeSASLContinue)
	if err != nil {
		return err
	}
	_, err = l.stepSCRAM(conversation, &pgproto3.SASLResponse{Data: []byte(clientFinal)}, pgproto3.AuthTypeSASLFinal)
	if err == nil && !conversation.Valid() {
		return upstreamFailure(errors.New("the server did not prove that it knows the password"))
	}
	return err
}

func (l *login) newConversation(password string) (mechanism string, _ *scram.ClientConversation, _ error) {
	// PostgreSQL takes the user from the startup packet, and uses a password as it is if SASLprep refuses it. The
	// first error quotes the password, so it goes no further.
	client, err := scram.SHA256.NewClient("", password, "")
	if err != nil {
		if client, err = scram.SHA256.NewClientUnprepped("", password, ""); err != nil {
			return "", nil, errors.New("cannot start SCRAM")
		}
	}
	client = client.WithMinIterations(1) // the server's scram_iterations decides
	if state := l.Server.tlsState(); state != nil {
		// Some kinds of certificate, such as Ed25519, define no binding.
		if binding, err := scram.NewTLSServerEndpointBinding(state); err == nil {
			return mechanismSCRAMPlus, client.NewConversationWithChannelBinding(binding), nil
		}
	}
	return mechanismSCRAM, client.NewConversation(), nil
}

// stepSCRAM sends response, gives the server's answer to the conversation, and returns what to send next.
func (l *login) stepSCRAM(conversation *scram.ClientConversation, response pgproto3.Message, expected uint32) (string, error) {
	if err := l.Server.sendNow(response); err != nil {
		return "", upstreamFailure(err)
	}
	msg, err := l.receive()
	for err == nil && msg.kind == kindNotice {
		if err = l.relay(msg); err == nil {
			msg, err = l.receive()
		}
	}
	switch {
	case err != nil:
		return "", err
	case msg.kind == kindErrorResponse:
		return "", l.relayError(msg.body)
	case msg.kind != kindAuthentication || len(msg.body) < authCodeSize || binary.BigEndian.Uint32(msg.body) != expected:
		return "", upstreamFailure(errors.New("the server broke off SCRAM"))
	}
	next, err := conversation.Step(string(msg.body[authCodeSize:]))
	if err != nil {
		return "", upstreamFailure(err)
	}
	return next, nil
}
