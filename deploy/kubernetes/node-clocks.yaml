# Steers the clock of every node. Stop the nodes' own time daemon first, and set
# the image to one that you have built from deploy/Dockerfile and pushed.
apiVersion: v1
kind: ConfigMap
metadata:
  name: timed-node
data:
  timed.toml: |
    clock = "system"
    state_dir = "/var/lib/timed"
    control = "/run/timed/timed.sock"
    http = ":9124"

    [[source]]
    server = "time1.google.com"
    [[source]]
    server = "time2.google.com"
    [[source]]
    server = "time3.google.com"
    [[source]]
    server = "time4.google.com"

    [serve]
    listen = []
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: timed-node
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: timed-node}
  template:
    metadata:
      labels: {app.kubernetes.io/name: timed-node}
    spec:
      automountServiceAccountToken: false
      # The node's resolver, so that its clock does not depend on the cluster's DNS.
      dnsPolicy: Default
      nodeSelector: {kubernetes.io/os: linux}
      priorityClassName: system-node-critical
      tolerations:
        - operator: Exists
      containers:
        - name: timed
          image: timed:local
          ports:
            - {name: http, containerPort: 9124, protocol: TCP}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
          readinessProbe:
            httpGet: {path: /readyz, port: http}
          resources:
            # No limit on CPU: throttling would delay timestamps.
            requests: {cpu: 10m, memory: 32Mi}
            limits: {memory: 128Mi}
          securityContext:
            # Kubernetes grants an added capability only to root.
            runAsUser: 0
            capabilities: {drop: [ALL], add: [SYS_TIME]}
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            - {name: config, mountPath: /etc/timed, readOnly: true}
            - {name: state, mountPath: /var/lib/timed}
            - {name: run, mountPath: /run/timed}
      volumes:
        - name: config
          configMap: {name: timed-node}
        - name: state
          hostPath: {path: /var/lib/timed, type: DirectoryOrCreate}
        - name: run
          hostPath: {path: /run/timed, type: DirectoryOrCreate}
