package programtest

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net/http"
)

// Call makes one HTTP call, and returns its status code and its reply. The token may be empty.
// A body that is not a string is sent as JSON.
func Call(ctx context.Context, token, method, url string, body any) (int, []byte, error) {
	data, err := json.Marshal(body)
	if text, isText := body.(string); isText || body == nil {
		data = []byte(text)
	}
	if err != nil {
		return 0, nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(data))
	if err != nil {
		return 0, nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()
	data, err = io.ReadAll(response.Body)
	return response.StatusCode, data, err
}
